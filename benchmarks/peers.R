# Time one R solver for peer_solvers.py, without start-up or I/O.
# Reads Z, y, and each step's penalty and quantile from FOLDER/problem. Writes the best time, then
# each step's coefficients, to FOLDER/answer.
arguments <- commandArgs(trailingOnly = TRUE)
method <- arguments[1]
folder <- arguments[2]
numbers <- as.list(as.numeric(arguments[-(1:2)]))
names(numbers) <- c("rows", "columns", "size", "steps", "budget")
invisible(list2env(numbers, globalenv()))

problem <- file(file.path(folder, "problem"), "rb")
Z <- matrix(readBin(problem, "double", rows * columns), rows)
y <- readBin(problem, "double", rows)
penalty <- readBin(problem, "double", steps)
tau <- readBin(problem, "double", steps)
close(problem)

# conquer adds the intercept, and scales by the standard deviation, which is already 1.
# Its default group weights, the roots of the sizes, would state another problem.
X <- Z[, -1]
groups <- ncol(X) / size
group <- rep(seq_len(groups), each = size)

if (method == "conquer") {
  tau <- tau[1]
  conquer <- conquer::conquer.reg
  # It sorts the penalties upwards.
  solver <- function(...) as.matrix(conquer(...)$coeff)[, rank(penalty)]
  fit <- if (size == 1) {
    function() solver(X, y, penalty, tau, penalty = "lasso")
  } else {
    function() {
      solver(X, y, penalty, tau, penalty = "group", group = group, weights = rep(1, groups))
    }
  }
} else {
  solver <- getExportedValue("quantreg", paste0("rq.fit.", if (method == "fn") "fnb" else method))
  fit <- function() solver(Z, y, tau)$coefficients
}

set.seed(0)
times <- c()
while (length(times) == 0 || sum(times) < budget) {
  start <- Sys.time()
  coefficients <- suppressWarnings(fit())
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}
writeBin(c(min(times), as.numeric(as.matrix(coefficients))), file.path(folder, "answer"))
