"""What a run says and shows. A report reads only its Dataset."""
