from pyflex.cli import main

main()
