"""The roadmap of resting poses, which says which stroke to try next."""
