"""`python -m webcam SWITCHES COMMAND...` runs a command with the webcam in vivid's place, as /dev/video0.

With no command it only checks the switches.
"""

import os
import shlex
import subprocess
import sys

from webcam import Webcam
from webcam.switches import Switches

switches, *command = sys.argv[1:]
try:
    Switches.parse(switches)
except ValueError as error:
    print(error, file=sys.stderr)
    sys.exit(2)
if command:
    subprocess.run(["modprobe", "-r", "vivid"], check=True)
    with Webcam(switches):
        # The shell gives the usual message and status for a command that is not there.
        sys.exit(os.waitstatus_to_exitcode(os.system(shlex.join(command))) % 256)
