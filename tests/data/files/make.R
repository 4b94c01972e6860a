# Writes the files in this folder, from made-up rows: Rscript make.R
library(haven)

plain <- data.frame(
  age = c(31L, NA, 58L, 44L),
  weight = c(70.5, 81.25, NA, 66),
  smoker = c(TRUE, FALSE, NA, TRUE),
  town = c("Zürich", NA, "Bern", "NA"),
  arm = factor(c("drug", "placebo", NA, "drug"), c("placebo", "drug", "unused")),
  grade = factor(c("low", "high", "mid", NA), c("low", "mid", "high"), ordered = TRUE),
  seen = as.Date(c("2020-01-31", NA, "2021-06-01", "2019-12-24"))
)
saveRDS(plain, "plain.rds")
other <- data.frame(x = c(1.5, 2.5), row.names = c("first", "second"))
constant <- 3
save(plain, other, constant, file = "two.rda")

sexes <- c(male = 1, female = 2)
income <- c(1200.5, tagged_na("a"), 800, tagged_na("z"))
write_dta(data.frame(sex = labelled(c(1, 2, 2, tagged_na("b")), sexes), income), "codes.dta")
income <- c(1200.5, tagged_na("A"), 800, tagged_na("Z"))
write_xpt(data.frame(income), "codes.xpt")
suppressWarnings(write_sas(data.frame(income, town = c("Bern", "", "Chur", "Bern")), "codes.sas7bdat"))

survey <- tibble::tibble(
  sex = labelled_spss(c(1, 2, 2, 9), c(sexes, refused = 9), na_values = 9),
  income = labelled_spss(c(1200.5, -98, 800, -99), na_range = c(-99, -90))
)
write_sav(survey, "codes.sav")
saveRDS(survey, "codes.rds")
