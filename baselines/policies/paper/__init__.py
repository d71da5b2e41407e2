"""The estimate-and-design algorithm of Ratliff, Dong, Ohlsson and Sastry."""
