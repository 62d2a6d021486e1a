from gradua.warehouse.tables.declaration import Table, number

TABLES = (Table("tallies", "Events in all.", (number("total", "Their number.", least=0),)),)
