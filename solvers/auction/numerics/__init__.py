"""Arrays, HiGHS and PIQP. Nothing here knows of markets."""
