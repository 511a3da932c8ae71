"""The farm and DCC server, its store and its web page."""
