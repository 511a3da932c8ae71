"""What commands show: tables, reports, progress and charts."""
