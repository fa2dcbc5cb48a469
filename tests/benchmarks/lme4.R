# lme4's unweighted fit, by maximum likelihood, from the data frame on.
# Usage: Rscript lme4.R FILE FORMULA gaussian|binomial ROUNDS
# Prints the median CPU seconds, and the first slope with its standard error.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
units <- read.csv(arguments[1])
formula <- as.formula(arguments[2])

fit <- function() {
  if (arguments[3] == "gaussian") lmer(formula, units, REML = FALSE) else glmer(formula, units, binomial)
}
seconds <- numeric(as.integer(arguments[4]))
for (round in seq_along(seconds)) seconds[round] <- sum(system.time(model <- fit())[1:2])
cat(median(seconds), coef(summary(model))[2, 1:2], "\n")
