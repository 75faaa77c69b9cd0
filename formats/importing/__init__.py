"""From publishers' files, whoever's and of however many days, to session folders."""
