from bayes_oc.cli import main

main()
