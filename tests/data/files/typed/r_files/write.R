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
visits <- data.frame(week = c(4, 8), row.names = c("p", "q"))
seed <- 1:5
save(seed, visits, trial, file = "several.rda")
saveRDS(data.frame(a = 1:2, b = I(matrix(1:4, 2))), "matrix_column.rds")
saveRDS(data.frame(a = 1:2, a = 3:4, check.names = FALSE), "repeated.rds")
saveRDS(list(visits), "list.rds")
