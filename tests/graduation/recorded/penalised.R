# Records mgcv's answers for test_penalised.py. From the repository's root:
#   Rscript tests/graduation/recorded/penalised.R
library(mgcv)
penalty <- function(size, order) crossprod(diff(diag(size), differences = order))
splines_on <- function(x, pieces) splines::splineDesign(
  min(x) + diff(range(x)) / pieces * (-3:(pieces + 3)), x, 4, outer.ok = TRUE
)
smooth <- function(y, X, penalties, family, offset = rep(0, nrow(X)), sp = NULL, ...) {
  fit <- gam(
    y ~ X - 1 + offset(offset), family, paraPen = list(X = c(penalties, list(sp = sp))),
    method = "REML", control = gam.control(epsilon = 1e-11), ...
  )
  list(
    smoothing = unname(if (is.null(sp)) fit$sp else sp), parameters = sum(fit$edf),
    log_mu = drop(X %*% coef(fit)), se = sqrt(rowSums((X %*% fit$Vp) * X))
  )
}

claims <- read.csv("data/cmi-1975-78-inceptions.csv")
# mgcv's restricted likelihood needs whole counts.
events <- floor(claims$inceptions)
by_age <- function(X, order, ...) smooth(
  events, X, list(penalty(ncol(X), order)), poisson, log(claims$exposure), ...
)
lives <- cbind(events, round(claims$exposure) - events)

grid <- expand.grid(year = 0:7, age = 0:11)
grid$exposure <- 4000 - 250 * grid$age
set.seed(1)
grid$events <- with(grid, rpois(96, exposure * exp(-3 + sin(age / 3) / 2 + cos(year / 2) / 5)))
surface <- function(by_age, by_year) smooth(
  grid$events, by_age %x% by_year,
  list(penalty(ncol(by_age), 2) %x% diag(ncol(by_year)), diag(ncol(by_age)) %x% penalty(ncol(by_year), 2)),
  poisson, log(grid$exposure)
)

jsonlite::write_json(list(
  mgcv = as.character(packageVersion("mgcv")),
  whittaker = by_age(diag(42), 2),
  whittaker_order_3 = by_age(diag(42), 3),
  whittaker_given = by_age(diag(42), 2, sp = 500),
  p_spline = by_age(splines_on(claims$age, 10), 2),
  # The criterion has two minima here, and mgcv's own start leads to the worse, at 63.5.
  binomial = smooth(
    lives, diag(42), list(penalty(42, 2)), binomial("cloglog"), in.out = list(sp = 2000, scale = 1)
  ),
  grid = as.list(grid),
  whittaker_surface = surface(diag(12), diag(8)),
  p_spline_surface = surface(splines_on(0:11, 5), splines_on(0:7, 3))
), "tests/graduation/recorded/penalised.json", digits = 10, auto_unbox = TRUE)
