"""Ethnic bridging: how far apart are two populations given the same drug?"""
