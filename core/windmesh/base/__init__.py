"""What every layer needs.

Start with `errors` and `troubles`, and look up the others as you meet them:

    errors, troubles    failures that end a command, and what can be wrong at a running member
    wording             parts of messages
    setting             how a dataclass's field says that it is a setting
    address, durations  two kinds of value that people write in settings
    atomic, csv_text    writing a file whole, and writing CSV
    highest             how members agree on a value with no election
    arrays              names for the kinds of array
"""
