# Columns: index, time_period, location, disease_cases. The samples lie evenly about the last value.
BEGIN {
  printf "time_period,location"
  for (n = 0; n <= 100; n++) printf ",sample_%d", n
  print ""
}
FNR == 1 { next }
NR == FNR {
  if ($4 != "") last[$3] = sqrt($4)
  next
}
{
  spread = sqrt(++steps[$3]) * last[$3] / 10
  printf "%s,%s", $2, $3
  for (n = 0; n <= 100; n++) printf ",%.12g", (last[$3] + spread * (n / 50 - 1)) ^ 2
  print ""
}
