"""Two generics each match the original: do they match each other?"""
