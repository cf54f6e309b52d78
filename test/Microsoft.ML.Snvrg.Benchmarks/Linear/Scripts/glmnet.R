# glmnet's lasso path at the given strengths. Prints the median seconds, and then the objective at each strength.
# Arguments: the file of rows, their width, and the strengths.
suppressMessages(library(glmnet))

arguments <- commandArgs(trailingOnly = TRUE)
width <- as.integer(arguments[2])
strengths <- as.numeric(arguments[-(1:2)])
rows <- matrix(readBin(arguments[1], "numeric", file.size(arguments[1]) / 4, size = 4), ncol = width + 1, byrow = TRUE)
labels <- rows[, 1]
features <- rows[, -1]

fit <- function() glmnet(features, labels, lambda = strengths, standardize = FALSE)
path <- fit()
cat(median(replicate(3, system.time(fit())[["elapsed"]])), "\n")

objectives <- colMeans((labels - predict(path, features))^2) / 2 + strengths * colSums(abs(path$beta))
cat(format(objectives, digits = 12), "\n")
