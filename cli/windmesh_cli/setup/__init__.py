"""Making members' folders: their settings files, keys, certificates and ports."""
