# Exponential smoothing of each series' fourth root, after STL has taken out any yearly season.
invisible(compiler::enableJIT(0)) # compiling takes longer than this script runs

# Places are read as text, since one may be called "01" or "NA".
read <- function(file) {
  read.csv(file, colClasses = "character", na.strings = "", encoding = "UTF-8")
}
history <- read("history.csv")
wanted <- read("wanted.csv")
settings <- read("settings.csv")

horizon <- as.integer(settings$horizon)
levels <- as.numeric(strsplit(settings$levels, " ")[[1]])
year <- c(daily = 365, weekly = 52, monthly = 12)[[settings$frequency]]
window <- c(daily = 112, weekly = 156, monthly = 120)[[settings$frequency]]

# What the time of year adds, on the dates of z and `ahead` more. It takes three years to tell.
season_of <- function(z, ahead) {
  none <- numeric(length(z) + ahead)
  if (year == 365 || length(z) < 3 * year) return(none)
  parts <- stl(ts(z, frequency = year), s.window = "periodic", t.window = 2 * year + 1)$time.series
  profile <- as.numeric(parts[seq_len(year), "seasonal"])
  # A few years give a ragged weekly profile.
  if (year == 52) profile <- as.numeric(filter(profile, c(1, 2, 3, 2, 1) / 9, circular = TRUE))
  # Chance alone explains one part in `years`, so the profile is shrunk by that much.
  signal <- var(parts[, "seasonal"])
  chance <- var(parts[, "remainder"]) / (length(z) / year - 1)
  if (!(signal > chance)) return(none)
  rep_len(profile, length(none)) * (1 - chance / signal)
}

# A row for each horizon, and a column for each level.
quantiles_of <- function(y) {
  seen <- which(!is.na(y))
  # Dates missing at the end are forecast too, so that the rest keep their dates.
  ahead <- length(y) - max(seen) + horizon
  z <- tail(approx(seen, (y[seen] + 1)^0.25, min(seen):max(seen))$y, 10 * year)
  season <- season_of(z, ahead)
  adjusted <- tail(z - head(season, length(z)), window)

  # A level alone, or with a damped trend, by AICc. A trend that is not damped overshoots a peak.
  fit <- forecast::ets(adjusted, "ANN")
  if (length(adjusted) >= 12 && var(adjusted) > 1e-12) {
    damped <- forecast::ets(adjusted, "AAN", damped = TRUE)
    if (isTRUE(damped$aicc < fit$aicc)) fit <- damped
  }
  made <- forecast::forecast(fit, h = ahead, level = 80)
  spread <- as.numeric(made$upper - made$mean) / qnorm(0.9)
  roots <- as.numeric(made$mean) + tail(season, ahead) + outer(spread, qnorm(levels))
  pmax(roots[ahead - horizon + seq_len(horizon), , drop = FALSE], 1)^4 - 1
}

series <- unique(wanted[c("location", "target")])
tables <- Map(function(location, target) {
  y <- as.numeric(history$value[history$location == location & history$series == target])
  tryCatch(
    data.frame(
      location, target,
      horizon = seq_len(horizon),
      quantile = rep(levels, each = horizon),
      value = as.vector(quantiles_of(y))
    ),
    # A series that is left out is recorded as a failure, with this message.
    error = function(e) message(location, ": ", conditionMessage(e))
  )
}, series$location, series$target)

# Bytes are written as they were read, whatever the locale.
table <- do.call(rbind, unname(tables))
quoted <- function(text) paste0('"', gsub('"', '""', text, fixed = TRUE), '"')
rows <- paste(quoted(table$location), quoted(table$target), table$horizon, table$quantile,
              table$value, sep = ",")
writeLines(c("location,target,horizon,quantile,value", rows), "forecast.csv", useBytes = TRUE)
