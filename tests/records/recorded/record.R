# Writes the simulated inputs in this folder, and what survival and survey make of them.
# Run from this folder: Rscript record.R
library(survival)
library(survey)
set.seed(20)
save <- function(frame, name) write.csv(frame, name, row.names = FALSE, quote = FALSE)

# Lives in decimal years, split by age, year and duration.
n <- 400
lives <- data.frame(sex = sample(c("f", "m"), n, TRUE), birth = round(runif(n, 1935, 1945), 4))
lives$start <- round(runif(n, 2005, 2010), 4)
lives$end <- round(lives$start + rexp(n, 0.4), 4)
lives$event <- as.integer(lives$end < 2012 & runif(n) < 0.6)
lives$end <- pmin(lives$end, 2012)
lives$amount <- round(rlnorm(n, 8, 1), 2)
save(lives, "lives.csv")
split <- function(weights) {
  pyears(
    Surv(end - start, event) ~ sex + tcut(start - birth, 50:90, labels = 50:89) +
      tcut(start, 2005:2013, labels = 2005:2012) + tcut(0 * start, 0:8, labels = 0:7),
    data = cbind(lives, w = weights), weights = w, scale = 1, data.frame = TRUE
  )$data
}
by_lives <- split(rep(1, n))
by_amounts <- split(lives$amount)
cells <- setNames(by_lives[1:4], c("sex", "age_from", "year", "duration_from"))
save(cbind(cells, exposure = by_lives$pyears, events = by_lives$event,
           amount_exposure = by_amounts$pyears, amount_events = by_amounts$event), "pyears.csv")

# A stratified cluster sample, in which stratum 6 has one cluster and some people do not answer.
n <- 600
people <- data.frame(stratum = sample(1:6, n, TRUE), sex = sample(c("f", "m"), n, TRUE))
people$cluster <- sapply(c(2, 3, 2, 4, 5, 1)[people$stratum], sample.int, size = 1)
people$age <- sample(50:89, n, TRUE)
people$weight <- round(rlnorm(n, 7, 0.6), 1)
risk <- (people$age - 75) / 10 + rnorm(60)[people$stratum * 6 + people$cluster] + rlogis(n)
people$state <- as.character(cut(risk, c(-Inf, 0, 1.5, Inf), c("well", "limited", "dependent")))
people$state[runif(n) < 0.05] <- NA
save(people, "people.csv")
people$age_from <- people$age %/% 10 * 10
shares <- function(name, lonely, ...) {
  options(survey.lonely.psu = lonely)
  design <- subset(svydesign(..., weights = ~weight, data = people, nest = TRUE), !is.na(state))
  do.call(rbind, lapply(c("well", "limited", "dependent"), function(which) {
    design$variables$y <- as.numeric(design$variables$state == which)
    found <- svyby(~y, ~sex + age_from, design, svymean)
    data.frame(design = name, found[1:2], state = which, share = found$y, share_se = found$se)
  }))
}
save(rbind(
  shares("centre", "adjust", ids = ~cluster, strata = ~stratum),
  shares("certainty", "certainty", ids = ~cluster, strata = ~stratum),
  shares("strata", "fail", ids = ~1, strata = ~stratum),
  shares("clusters", "fail", ids = ~cluster),
  shares("weights", "fail", ids = ~1)
), "svyby.csv")
