"""Candidate decisions, screening and budget allocation."""
