"""What members report. `member` makes one member's status, and `overview` the cluster's.
`alarms` says which troubles need a person.

A problem is a `windmesh.base.troubles.Trouble`, which has a code and its words.
"""
