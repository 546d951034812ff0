# Time one R analysis for analyses.py, with its standard errors but without start-up or I/O.
# FOLDER/data.csv has the response y, the index u, the target d, and then the controls. Prints the
# seconds and the median width of the 95% intervals for the target's effect at FOLDER/points.csv.
arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[1]
data <- read.csv(file.path(arguments[2], "data.csv"))
points <- read.csv(file.path(arguments[2], "points.csv"))$u
quantiles <- as.numeric(arguments[-(1:2)])
controls <- paste(names(data)[-(1:3)], collapse = " + ")
suppressMessages(library(method, character.only = TRUE))

# The effect is the difference that a unit of the target makes to the rows of the design.
at <- function(dose) transform(data[rep(1, length(points)), ], u = points, d = dose)

errors <- function(tau) {
  if (method == "qgam") {
    formula <- as.formula(paste("y ~ s(u) + s(u, by = d) +", controls))
    fit <- qgam(formula, data, tau, control = list(progress = FALSE))
    design <- function(rows) predict(fit, rows, type = "lpmatrix")
    covariance <- vcov(fit)
  } else {
    basis <- splines::ns(data$u, df = 5)
    design <- function(rows) {
      curves <- cbind(1, predict(basis, rows$u))
      cbind(curves, curves * rows$d, as.matrix(rows[-(1:3)]))
    }
    fit <- rq(data$y ~ design(data) - 1, tau, method = "fn")
    covariance <- summary(fit, se = "nid", covariance = TRUE)$cov
  }
  contrast <- design(at(1)) - design(at(0))
  sqrt(rowSums((contrast %*% covariance) * contrast))
}

seconds <- system.time(found <- suppressWarnings(sapply(quantiles, errors)))[["elapsed"]]
cat(seconds, 2 * qnorm(0.975) * median(found), "\n")
