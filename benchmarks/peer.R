# Prints TMB's seconds for the mode and standard errors, without its compilation. speed.py runs it in a folder of inputs.
suppressPackageStartupMessages({library(Matrix); library(TMB)})
if (!file.exists(dynlib("peer"))) invisible(compile("peer.cpp", "-O2", framework = "TMBad"))
dyn.load(dynlib("peer"))
inputs <- as.list(read.csv("rows.csv"))
for (name in c("projector", "mass", "stiffness", "squared")) inputs[[name]] <- readMM(paste0(name, ".mtx"))
nodes <- nrow(inputs$mass)
years <- ncol(inputs$projector) / nodes
guess <- list(intercept = 0, slope = 0, log_kappa = log(sqrt(8) / 0.2), log_sd = 0, memory = 0.7,
              field = matrix(0, nodes, years))
began <- proc.time()
objective <- MakeADFun(inputs, guess, random = "field", DLL = "peer", silent = TRUE,
                       map = if (years == 1) list(memory = factor(NA)) else list())
optimum <- nlminb(objective$par, objective$fn, objective$gr)
errors <- sdreport(objective)
cat((proc.time() - began)[["elapsed"]], "\n")
