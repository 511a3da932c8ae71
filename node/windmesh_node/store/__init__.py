"""What a node keeps on disk, and how it is backed up. Read in this order:

    database        a SQLite file with a schema version, migrations and checksummed values
    state           the state folder, and what neighbours could supply again if it were lost
    privacy_record  privacy.db: what a farm has released, which nobody else can supply
    pages           how both write a long series, a page at a time
    backup          a member's folder as one ZIP file, from the whole copies that `snapshot` makes

The outlook's two databases build on `database` too, and lie beside their users in `outlook`.
"""
