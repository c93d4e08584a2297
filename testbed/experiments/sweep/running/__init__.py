"""Sharing blocks of frames among workers, and keeping what they have measured."""
