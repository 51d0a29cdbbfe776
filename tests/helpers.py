"""Small tables that many tests use."""

import io

import networkx as nx
import pandas as pd

import broadstreet as bs

SIR = bs.Model(0.5, 0.3)


def table(text):
    """Rows split by "|", and cells by commas."""
    return pd.read_csv(io.StringIO(text.replace("|", "\n")))


def chain():
    return table("i,j|a,b|b,c|c,d|c,e"), table("id,state,time|a,I,3|b,R,3|c,I,3|d,S,3")


def edges(graph):
    return pd.DataFrame(list(graph.edges), columns=["i", "j"])


def regular_outbreak(people=300, model=SIR, end=8, hidden=0.0, seed=0, min_size=40):
    contacts = edges(nx.random_regular_graph(4, people, seed=seed))
    outbreak = bs.simulate(contacts, model, end=end, min_size=min_size, seed=seed)
    return contacts, outbreak.observations(hidden), outbreak


def chances(posterior):
    return dict(posterior.sources().itertuples(index=False))
