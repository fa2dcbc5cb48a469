# Unweighted fits by lme4, for tests/multilevel. Run from the project's root; writes lme4.json.
# The groups are the school districts of data/apipop.csv.
suppressMessages({library(lme4); library(jsonlite)})
schools <- read.csv("data/apipop.csv")
schools <- schools[schools$dnum <= 250 & complete.cases(schools[c("api00", "meals", "ell")]), ]
fits <- list(
  c("api00 ~ I(meals / 100) + I(ell / 100) + (1 | dnum)", "gaussian"),
  c("api00 ~ I(meals / 100) + (1 + I(meals / 100) | dnum)", "gaussian"),
  c("api00 ~ I(meals / 100) + (1 + I(meals / 100) || dnum)", "gaussian"),
  c("I(api00 > 700) ~ I(meals / 100) + (1 | dnum)", "binomial"),
  c("ell ~ I(meals / 100) + offset(log(api00 / 600)) + (1 | dnum)", "poisson")
)
tight <- list(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
stored <- lapply(fits, function(one) {
  model <- if (one[2] == "gaussian") {
    lmer(one[1], schools, REML = FALSE, control = do.call(lmerControl, tight))
  } else {
    glmer(one[1], schools, one[2], nAGQ = 25, control = do.call(glmerControl, tight))
  }
  spread <- as.data.frame(VarCorr(model))
  list(
    formula = one[1], family = one[2], estimates = unname(fixef(model)),
    errors = unname(sqrt(diag(as.matrix(vcov(model))))),
    variances = spread$vcov[order(spread$grp != "Residual")],
    first_effects = unname(as.matrix(head(ranef(model)$dnum, 5)))
  )
})
write_json(stored, "tests/reference/lme4.json", auto_unbox = TRUE, digits = 8, pretty = TRUE)
