%% The same as calls.jaspr, with gen_server:call/2, whose timeout is also 5,000 ms.
-module(calls).
-behaviour(gen_server).
-export([main/1, init/1, handle_call/3, handle_cast/2]).

init(Total) -> {ok, Total}.

handle_call(By, _From, Total) -> {reply, Total + By, Total + By}.

handle_cast(_Message, Total) -> {noreply, Total}.

repeat_calls(0, _Server) -> ok;
repeat_calls(Left, Server) ->
    gen_server:call(Server, 1),
    repeat_calls(Left - 1, Server).

main([Count]) ->
    Calls = list_to_integer(Count),
    {ok, Server} = gen_server:start_link(?MODULE, 0, []),
    {Spent, ok} = timer:tc(fun() -> repeat_calls(Calls, Server) end),
    io:format("~p ~p~n", [gen_server:call(Server, 0), Spent / Calls]),
    halt().
