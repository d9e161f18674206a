from dpset_beam._cli import run

if __name__ == "__main__":
    run()
