"""The report: one offline page, and its pictures as PNG files."""
