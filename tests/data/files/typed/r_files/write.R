# Writes the files of this folder: LANG=C.UTF-8 Rscript write.R
trial <- data.frame(
  id = c("001", "002", "003"),
  arm = factor(c("placebo", "drug", NA), c("placebo", "drug")),
  grade = factor(c("low", "high", "low"), c("low", "mid", "high"), ordered = TRUE),
  same = factor(c("low", "high", "low"), c("low", "mid", "high")),
  count = c(1L, NA, 3L),
  y = c(1.5, NA, NaN),
  ok = c(TRUE, NA, FALSE),
  day = as.Date(c("2024-01-31", NA, "1960-02-01")),
  weeks = as.difftime(c(1, NA, 3), units = "weeks"),
  region = c("NA", NA, "Zürich"),
  site = c("701", "88", "701")
)
saveRDS(trial, "gzip.rds")
saveRDS(trial, "xz.rds", compress = "xz")
saveRDS(trial, "version2.rds", compress = "bzip2", version = 2)
saveRDS(trial, "ascii.rds", ascii = TRUE)
visits <- data.frame(week = c(4, 8), row.names = c("p", "q"))
model <- lm(week ~ 1, visits)
seed <- 1:5
save(seed, model, visits, trial, file = "several.rda")
saveRDS(list(visits = visits, seed = seed), "list.rds")
saveRDS(seed, "vector.rds")

# R stores the first three as recipes.
odd <- data.frame(sex = as.factor(c(1L, 0L, 1L)), dose = as.character(c(0.1 + 0.2, NA, 2)))
odd$sorted <- sort(c(2.5, 1, 3))
odd$town <- iconv("Zürich", "UTF-8", "latin1")
odd$y <- survival::Surv(c(5, 6, 7), c(1, 0, 1))
odd$smoker <- structure(c(1, 2, 9), labels = c(never = 1, daily = 2, lost = 9), na_values = 9,
                        class = c("haven_labelled_spss", "haven_labelled"))
odd$at <- as.POSIXct("2024-01-31 10:00", tz = "Europe/Zurich")
saveRDS(odd, "odd.rds")
