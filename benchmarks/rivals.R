# Fits lwage ~ t with a random intercept and slope, and prints seconds and llf.
# Usage: Rscript rivals.R openmx|flexmix wages.csv classes levels|all starts
args <- commandArgs(trailingOnly = TRUE)
long <- read.csv(args[2])
k <- as.integer(args[3])
vary_all <- args[4] == "all"
starts <- as.integer(args[5])
set.seed(0)

fit_openmx <- function() {
  wide <- reshape(long[c("id", "t", "lwage")], idvar = "id", timevar = "t", direction = "wide")
  times <- sort(unique(long$t))
  outcomes <- paste0("y", times)
  wide <- setNames(wide[-1], outcomes)
  curves <- t(coef(lm(t(as.matrix(wide)) ~ times)))
  one_class <- function(j) {
    own <- function(name) if (vary_all) paste0(name, j) else name
    centre <- curves[sample(nrow(curves), 1), ]
    mxModel(
      paste0("class", j),
      type = "RAM", manifestVars = outcomes, latentVars = c("i", "s"),
      mxPath("i", outcomes, free = FALSE, values = 1),
      mxPath("s", outcomes, free = FALSE, values = times),
      mxPath(outcomes, arrows = 2, values = var(long$lwage) * runif(1, 0.2, 0.6),
             labels = own("theta"), lbound = 1e-6),
      mxPath(c("i", "s"), arrows = 2, connect = "unique.pairs",
             values = var(curves)[c(1, 2, 4)] / 2,
             labels = own(c("ii", "is", "ss")), lbound = c(0, NA, 0)),
      mxPath("one", c("i", "s"), values = centre, labels = paste0(c("mi", "ms"), j)),
      mxFitFunctionML(vector = TRUE)
    )
  }
  one_start <- function() {
    model <- mxModel(
      "mixture", mxData(wide, "raw"), lapply(seq_len(k), one_class),
      mxMatrix("Full", 1, k, free = seq_len(k) > 1, values = 0, name = "weights"),
      mxExpectationMixture(paste0("class", seq_len(k)), scale = "softmax"),
      mxFitFunctionML()
    )
    model <- omxAssignFirstParameters(model)  # one starting value for a shared label
    # Only the winner pays for standard errors, as in growthmix.
    model <- mxOption(mxOption(model, "Calculate Hessian", "No"), "Standard Errors", "No")
    try(suppressWarnings(mxRun(model, silent = TRUE)))
  }
  fits <- replicate(starts, one_start(), simplify = FALSE)
  fits <- Filter(function(x) !inherits(x, "try-error"), fits)
  best <- fits[[which.min(sapply(fits, function(x) x$output$fit))]]
  best <- mxOption(mxOption(best, "Calculate Hessian", "Yes"), "Standard Errors", "Yes")
  -suppressWarnings(mxRun(best, silent = TRUE))$output$fit / 2
}

fit_flexmix <- function() {
  driver <- FLXMRlmm(random = ~t, varFix = c(Random = !vary_all, Residual = !vary_all))
  best <- stepFlexmix(lwage ~ t | id, data = long, k = k, nrep = starts, model = driver,
                      verbose = FALSE, control = list(iter.max = 1000, tolerance = 1e-8))
  as.numeric(logLik(best))
}

if (args[1] == "openmx") {
  suppressMessages(library(OpenMx))
  invisible(mxOption(NULL, "Number of Threads", 1))
  fit <- fit_openmx
} else {
  suppressMessages(library(flexmix))
  fit <- fit_flexmix
}
seconds <- system.time(llf <- fit())[["elapsed"]]
cat(sprintf("%.3f %.4f\n", seconds, llf))
