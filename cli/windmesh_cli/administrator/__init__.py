"""The commands for a cluster's administrator.

In the order of a cluster's life:

    init                makes the authority and the members' folders
    invite              lets owners join with a token
    node, coordinator   run a member
    fit, exclude        ask for a model, and leave bad periods out of it
    publish, cert       change members, rules and certificates; `publish_text` gives the outcome
    doctor              finds what is wrong with a set-up, by `doctor_checks/`
    drill               breaks the compose cluster on purpose, by `drilling/`
"""
