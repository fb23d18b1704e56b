"""CSV, Parquet and workbooks, as people save them."""
