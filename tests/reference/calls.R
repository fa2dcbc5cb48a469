# Writes calls.json: R's value for a generated table of calls, one for each combination of each
# function's arguments below. It reads the first rows of formulas.csv. Run from this folder.
suppressMessages({library(splines); library(jsonlite)})
d <- read.csv("formulas.csv", na.strings = "")[1:40, ]
d$half <- (d$age - 48) / 20 + 0.05  # ties for round()
d$day <- format(as.Date("2020-01-01") + d$age * 7, "%d/%m/%Y")
d$pad <- paste0(" ", d$grp, d$class, " ")

calls <- function(name, ...) {
  grid <- expand.grid(list(...), stringsAsFactors = FALSE)
  apply(grid, 1, function(row) sprintf("%s(%s)", name, paste(row[row != ""], collapse = ", ")))
}
maybe <- function(name, ...) c("", paste0(name, "=", c(...)))
within <- function(form, inner) sprintf(form, inner)
each <- function(names, ...) unlist(lapply(names, calls, ...))

made <- c(
  calls("factor", "race", maybe("levels", "c(3, 1, 2)", "c(1, 2, NA)", "1:5", "c('5', '1')", "c(1, 1, 2)"),
        maybe("exclude", "NULL", "2", "c(2, NA)"), maybe("labels", "c('a', 'b', 'a')", "'L'")),
  calls("factor", "grp", c("c('white', 'asian')", "levels=c('white', 'none', 'asian')"), maybe("ordered", "TRUE")),
  each(c("as.factor", "ordered", "as.ordered", "droplevels"), c("race", "factor(race, levels=1:5)")),
  calls("addNA", c("race", "grp", "factor(race, 1:3)"), maybe("ifany", "TRUE")),
  calls("relevel", c("factor(race)", "factor(race, 0:5)"), c("2", "'5'", "ref=4", "9")),
  calls("interaction", c("grp, sex", "race, old, sex"), maybe("drop", "TRUE"), c("", "sep='_'", "lex.order=TRUE")),
  calls("cut", "age", c("3", "2.5", "c(60, 20, 40)", "c(18, 40, NA, 79)", "c(-Inf, 33.333, Inf)"),
        maybe("right", "FALSE"), maybe("include.lowest", "TRUE"), c("", "labels=FALSE", "dig.lab=5")),
  calls("cut", "age", "2", c("c('lo', 'hi')", "labels=1:2", "labels=TRUE", "ordered_result=TRUE", "right='no'")))
contrasts <- calls("C", "factor(race)", c("contr.sum", "contr.helmert", "contr.poly", "contr.SAS", "sum",
  "contr.treatment", "contr.sum(4)", "contr.helmert(4)", "contr.poly(4)", "base=3"), c("", "2", "base=2", "how.many=1"))
summaries <- c(
  each(c("mean", "median", "sd", "var", "min", "max", "sum", "IQR"), "x", c("", "0.2", "TRUE", "na.rm=TRUE", "na=TRUE", "z")),
  each(c("mean", "sd", "sum", "quantile"), "income.k", c("na.rm=TRUE", "na.rm=FALSE")), "mean(x, trim=0.2)", "IQR(x, type=6)",
  calls("quantile", "x", c("0.3", "probs=0.9", "1.5"), c("", "TRUE", "names=FALSE", "type=1")),
  calls("weighted.mean", c("x", "income.k"), c("w", "w=age"), "na.rm=TRUE"))
sequences <- c(
  calls("seq", maybe("from", "20", "80"), maybe("to", "75"), maybe("by", "20", "-15"), maybe("length.out", "3")),
  "seq(40)", "seq(20, 80, 15)", "seq(20, 80, len=4)", "seq(0.1, 0.7, 0.2) * 100", "seq(20, 80, along.with=1:3)",
  "c(20, NULL, c(40, 60))", "c(a=20, b=60)", "unique(c(20, 20, 60))", "quantile(age, seq(0, 1, 0.2))", "50:45")
values <- c(
  made, within("as.numeric(%s)", made[c(TRUE, FALSE, FALSE)]), contrasts, within("I(z - %s)", summaries),
  within("I(age - sum((%1$s)^2) - 1000 * sum(%1$s))", sequences),
  calls("ns", "age", c("", "3", "knots=c(50, 30)", "df=4, knots=45"), maybe("intercept", "TRUE"), maybe("Boundary.knots", "c(25, 70)")),
  calls("bs", "age", c("", "5", "knots=45"), maybe("degree", "1", "1.5"), maybe("intercept", "TRUE"), maybe("Boundary.knots", "c(25, 70)")),
  calls("poly", "x", c("", "2", "degree=3", "z", "2.5"), c("", "raw=TRUE", "simple=TRUE")),
  calls("scale", "income.k", maybe("center", "FALSE", "10"), maybe("scale", "FALSE", "2", "0")),
  calls("round", c("half", "age", "income.k * 10"), c("", "1", "digits=-1", "20", "0.6")),
  calls("log", "z", c("", "2", "base=3", "age")), "floor(log(10^(age %% 5), 10))",
  each(c("sqrt", "exp", "abs", "sign", "floor", "ceiling", "trunc", "log2", "log10", "log1p", "expm1", "sin", "cos", "tan",
         "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "atanh", "plogis", "qlogis", "pnorm", "qnorm"), "age / 80"),
  each(c("plogis", "pnorm"), "x", c("1", "lower.tail=FALSE")), "is.finite(income.k)",
  each(c("pmin", "pmax"), "income.k", c("20", "age, 30", "c(10, 40)"), c("", "na.rm=TRUE", "na=TRUE")),
  calls("ifelse", c("race > 1", "class", "test=old"), c("x, 0", "no='a', yes='b'", "TRUE, NA", "grp, 1")),
  "xor(old, race > 1)", "is.na(race)", "complete.cases(race, income.k)", "I(x %% 0.3)", "I(x %/% -0.3)",
  each(c("as.numeric", "as.integer", "as.character", "as.logical"), c("x", "old", "as.character(race)", "class")),
  within("as.numeric(%s)", calls("as.Date", "day", c("'%d/%m/%Y'", "format='%d/%m/%Y'", "tryFormats='%d/%m/%Y'"))),
  each(c("paste", "paste0"), c("grp, class", "old, x"), c("", "sep='-'", "s='-'", "collapse='-'")),
  each(c("toupper", "tolower"), c("grp", "old")), calls("trimws", "pad", c("", "'left'", "which='right'")),
  calls("substr", "pad", c("2, 3", "0, 3", "-1, 4", "stop=4, start=3", "3, 99", "2, class + 2")),
  calls("grepl", c("'^ a'", "'A'", "'.1'", "'[[:alpha:]]1'", "'\\\\<b'", "'k|e'"), "pad",
        c("", "TRUE", "FALSE, TRUE", "fixed=TRUE", "ignore.case=TRUE, fixed=TRUE", "value=TRUE")))

# Numbers are stored as two weighted sums of each column, and text as it is.
digest <- function(call) {
  value <- tryCatch(suppressWarnings(eval(str2lang(call), d)), error = function(e) NULL)
  if (NROW(value) != nrow(d)) return(list(call = call))
  if (call %in% contrasts) value <- model.matrix(~value, model.frame(~value, na.action = na.pass))[, -1]
  if (is.factor(value) || is.character(value)) {
    kept <- as.integer(factor(value, exclude = NULL))
    text <- ifelse(is.na(value), "?", paste(value))
    levels <- unique(text[order(kept)])
    return(list(call = call, levels = I(setdiff(levels, "?")), codes = paste(match(text, setdiff(levels, "?"), 0), collapse = " ")))
  }
  value <- as.matrix(value) + 0
  value[!is.finite(value)] <- 777
  list(call = call, sums = I(c(crossprod(cbind(1, cos(seq_len(nrow(d)))), value))))
}
lines <- sapply(lapply(unique(values), digest), toJSON, auto_unbox = TRUE, digits = I(11))
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "calls.json")
