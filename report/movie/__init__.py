"""One cell's vesicles moving over the PDE's density: on a page, or as a file."""
