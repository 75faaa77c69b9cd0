"""An invented market that supplies any delivery day."""
