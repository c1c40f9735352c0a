"""Questions about many games: a specification in, a labelled result out."""
