from pyomo_simopt.cli import main

if __name__ == "__main__":
    main()
