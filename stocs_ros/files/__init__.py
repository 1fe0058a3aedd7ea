"""Task, plan and robot files. The geometry and the captures that they name are read in `formats`."""
