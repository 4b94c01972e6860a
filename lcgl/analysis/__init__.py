"""From a study to an effect: joins the imputer, the adjustment and the outcome model."""
