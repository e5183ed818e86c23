# Fits data.csv by TMB. Arguments: poisson or sv, and the number of timed runs.
# Prints a JSON list: the Laplace log-likelihood, then the seconds of each run.
suppressPackageStartupMessages(library(TMB))
dyn.load(dynlib("latent_ar1"))
arguments <- commandArgs(trailingOnly = TRUE)
counts <- arguments[1] == "poisson"
frame <- read.csv("data.csv")
design <- model.matrix(y ~ ., frame)
initial <- list(
  slopes = replace(numeric(ncol(design)), 1, log(if (counts) mean(frame$y) else var(frame$y))),
  dynamics = c(1.5, -1.2),
  state = numeric(nrow(frame))
)

estimate <- function() {
  laplace <- MakeADFun(list(counts = as.integer(counts), y = frame$y, design = design), initial,
                       random = "state", DLL = "latent_ar1", silent = TRUE)
  optimum <- nlminb(laplace$par, laplace$fn, laplace$gr)
  list(value = -optimum$objective, covariance = solve(optimHess(optimum$par, laplace$fn, laplace$gr)))
}

timed <- function(run) {
  start <- Sys.time()
  estimate()
  as.double(difftime(Sys.time(), start, units = "secs"))
}

numbers <- c(estimate()$value, vapply(seq_len(as.integer(arguments[2])), timed, 0))
cat("[", paste(sprintf("%.10f", numbers), collapse = ","), "]\n")
