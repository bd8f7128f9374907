"""The numerical studies of Hahn, Sweke, Deshpande and Shtanko, arXiv:2506.04321."""
