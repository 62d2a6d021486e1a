# Records R's answers for test_against_r.py. From the repository's root:
#   Rscript tests/graduation/recorded/laws.R
library(splines)
tight <- glm.control(epsilon = 1e-13, maxit = 100)
coefficients_of <- function(fit) list(
  estimates = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))),
  deviance = deviance(fit), aic = AIC(fit), fitted = unname(fitted(fit))
)

us <- subset(read.csv("data/us-2016-deaths.csv"), age >= 60)
us$centre <- us$age + 0.5
us$lives <- round(us$exposure + us$deaths / 2)
poisson_fit <- function(terms, family = poisson) glm(
  update(terms, deaths ~ . + offset(log(exposure))), family, us, control = tight
)
binomial_fit <- function(link) glm(
  cbind(deaths, lives - deaths) ~ age * sex, binomial(link), us, control = tight
)
quasi <- poisson_fit(~ centre * sex, quasipoisson)

claims <- read.csv("data/cmi-1975-78-inceptions.csv")
claims$crude <- claims$inceptions / claims$exposure
local <- function(fit_at) t(sapply(claims$age, function(x0) {
  fit_at(transform(claims, gap = age - x0, psi = dnorm((age - x0) / 4)))
}))
spline <- glm(
  inceptions ~ bs(age, knots = c(35, 50)) + offset(log(exposure)), quasipoisson, claims,
  control = tight
)
on_link <- predict(spline, transform(claims, exposure = 1), se.fit = TRUE, dispersion = 1)
spencer <- c(-3, -6, -5, 3, 21, 46, 67, 74, 67, 46, 21, 3, -5, -6, -3) / 320

jsonlite::write_json(list(
  version = R.version.string,
  log = coefficients_of(poisson_fit(~ centre * sex + I(centre^2))),
  natural_spline = coefficients_of(poisson_fit(~ ns(centre, 4) + sex)),
  b_spline = coefficients_of(poisson_fit(~ bs(centre, 6) * sex)),
  no_intercept = coefficients_of(poisson_fit(~ sex + sex:centre - 1)),
  logit = coefficients_of(binomial_fit("logit")),
  cloglog = coefficients_of(binomial_fit("cloglog")),
  quasi = list(dispersion = summary(quasi)$dispersion, se = unname(sqrt(diag(vcov(quasi))))),
  local_likelihood = c(local(function(d) exp(unname(coef(glm(
    inceptions ~ gap + I(gap^2) + offset(log(exposure)), quasipoisson, d, weights = psi,
    control = tight
  ))[1])))),
  local_least_squares = c(local(function(d) unname(coef(lm(crude ~ gap, d, weights = psi))[1]))),
  nadaraya_watson = c(local(function(d) weighted.mean(d$crude, d$psi))),
  spline = list(mu = unname(exp(on_link$fit)), se_of_log = unname(on_link$se.fit)),
  spencer_15 = c(na.omit(stats::filter(claims$crude, spencer)))
), "tests/graduation/recorded/laws.json", digits = I(12), auto_unbox = TRUE)
