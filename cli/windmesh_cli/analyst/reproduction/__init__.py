"""What `windmesh reproduce` adds to `windmesh.studies`.

Read in this order:

    workers     runs the trials on several cores
    page        the report, as one HTML file
    figures     the paper's figures in it
"""
