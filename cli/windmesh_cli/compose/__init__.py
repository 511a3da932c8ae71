"""What the one-shot services of docker-compose.yml run.

Read in this order:

    __main__    the services `setup`, `first-fit` and `operator`
    volumes     gives each member its folder
    first_fit   waits for the first model, and says what to try
"""
