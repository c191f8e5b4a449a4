from v4l2yuv.cli import main

main()
