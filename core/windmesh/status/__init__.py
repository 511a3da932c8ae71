"""What members report, and which of it needs a person.

A problem is a `windmesh.base.troubles.Trouble`, which has a code and its words. Read in this order:

    member      what one member says about itself
    machine     reads that off its state machine
    outlook     the warnings that a node adds about the outlook that it serves
    alarms      which troubles need a person, and how one cause becomes one message
    view        the keys of `status --json`
    overview    fills them in from all members' answers
"""
