"""Run Python with these arguments, then print its peak memory in bytes.

A child's peak starts from its parent's size, so the parent has to be as small as this.
"""

import resource
import subprocess
import sys

subprocess.run([sys.executable, *sys.argv[1:]], check=True)
print(1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
