"""The results of Birbaumer and Schweitzer (2011), and the calibration behind them."""
