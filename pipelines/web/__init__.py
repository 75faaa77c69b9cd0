"""The web server of `coupling ui`: Dagster's UI and the site of reports, behind a sign-in if one is asked for."""
