"""The estimators of Dai and Kolar (2021), which correct a penalised pilot."""
