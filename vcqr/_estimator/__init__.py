"""The scikit-learn estimators: columns -> layout -> local fits -> curves -> predictions."""
