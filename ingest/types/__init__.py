"""How files spell headings, labels, numbers and dates, and the SQL that reads them."""
